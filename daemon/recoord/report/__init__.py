"""Makes what people read: tables, plots, the one-line diagram, the report, the workbook and the live page."""
