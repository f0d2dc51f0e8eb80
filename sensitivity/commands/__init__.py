"""What every command shares: its options, its workspace and the terminal."""
