"""What makes a trained system a ready one, such as `english`: any words, fine boundaries and ratings."""
