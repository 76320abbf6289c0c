"""The long-running loop between a Seeker and a plant. `service.run` is the way in."""
