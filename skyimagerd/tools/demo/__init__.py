"""`skyimagerd demo`: the real daemon, with a simulated station and a broker of its own."""
