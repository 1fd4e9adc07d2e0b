"""Cloud maps, cloud motion and nowcasts."""
