"""Fill in a plate's workbook with made-up results, so that docs/guides/lab.md can be followed without a lab."""

import argparse

import openpyxl

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("workbook")
parser.add_argument("--mishaps", action="store_true", help="change a setting, fail a reaction and leave the last row")
parser.add_argument("--new-substrate", action="store_true", help="prefer more ethanol")
options = parser.parse_args()

book = openpyxl.load_workbook(options.workbook)
header, *cells = book.active.iter_rows()
rows = [{title.value: cell for title, cell in zip(header, row, strict=True)} for row in cells]

if options.mishaps:
    rows.pop()
    rows.pop()["yield"].value = "failed"
    weighed = rows[-1]["catalyst"]
    weighed.value = round(weighed.value + (0.3 if weighed.value < 4 else -0.3), 1)

best_ethanol = 55 if options.new_substrate else 45
for row in rows:
    ethanol, toluene, catalyst, heat = (row[name].value for name in ("ethanol", "toluene", "catalyst", "temperature"))
    solubility = 1 - ((ethanol - best_ethanol) / 70) ** 2 - ((toluene - 15) / 80) ** 2
    row["yield"].value = round(110 * solubility * catalyst / (catalyst + 1) * min(1, 0.4 + heat / 100))
    row["cost"].value = round(3 * catalyst + 0.04 * ethanol + 0.1 * toluene + heat / 50, 1)
book.save(options.workbook)
