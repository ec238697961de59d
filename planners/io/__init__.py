"""CSV files of models and policies, and spreadsheets' habits."""
