"""Reading job folders back, as tables, pictures and pages."""
