"""Step 4: estimates get their labels back, as a Dataset, a table, text, a page or a picture."""
