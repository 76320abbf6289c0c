# Stands in for a batch simulator in command.toml.
BEGIN {
    print "solving for angle", angle, "and camber", camber
    printf "drag = %.9f\n", 2 + 0.1 * (angle - 4) ^ 2 + 8 * (camber - 0.3) ^ 2
    print "done"
}
