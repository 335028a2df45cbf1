"""NeuroBench scores and reports."""
