"""CSV files of models and policies.

Start at `read_csv` and `write_csv` for models, and at `policy_csv` for policies. They rest on
`sheet`, which reads any CSV file as a spreadsheet may have saved it.
"""
