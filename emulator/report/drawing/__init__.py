"""What every report is drawn with: charts, maps, and the page around them."""
