"""Which pixels are sky, which of those are cloud, and how the cloud moves."""
