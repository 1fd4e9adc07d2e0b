"""`skyimagerd doctor`: tries each part, and says what to do about what it finds."""
