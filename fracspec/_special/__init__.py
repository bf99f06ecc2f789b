"""The Mittag-Leffler function, of numbers and of matrices."""
