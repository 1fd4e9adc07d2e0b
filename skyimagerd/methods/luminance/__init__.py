"""GHI from one picture alone: a physical model of sunshine, and a fitted correction."""
