"""What runs have issued, found and delivered, and how it scored."""
