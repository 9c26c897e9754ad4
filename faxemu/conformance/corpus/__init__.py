"""T.44 streams for testing a reader: valid ones with their pictures, and invalid ones."""
