"""NeuroBench's scores, the report, its plot and its page."""
