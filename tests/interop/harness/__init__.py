"""Real programs around the Postseal binary, each private and on a free loopback port."""
