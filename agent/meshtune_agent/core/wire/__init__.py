"""What agents say to each other, as bytes, and how it is authenticated."""
