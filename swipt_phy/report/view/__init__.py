"""What tables, plots and pages all say of a result, worked out once."""
