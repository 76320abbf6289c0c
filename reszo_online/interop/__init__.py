"""The Seeker behind other frameworks' interfaces."""
