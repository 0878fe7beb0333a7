"""A table as an SVG: one panel of bars for each row."""

from html import escape

from report import Table, number

PANELS_ACROSS = 2
PANEL_WIDTH, LABEL_WIDTH, LONGEST_BAR, LINE = 420, 130, 220, 17


def panel(table: Table, row: str, left: int, top: int) -> list[str]:
    values = {column: value for column in table.columns
              if (value := table.median(row, column)) is not None}
    shapes = [f'<text x="{left}" y="{top}" font-weight="bold">{escape(row)}</text>']
    for line, (column, value) in enumerate(values.items(), start=1):
        y, width = top + line * LINE, LONGEST_BAR * value / max(values.values())
        colour = "#1f6fb2" if column.startswith("strewfs") else "#a0a4a8"
        shapes += [
            f'<text x="{left}" y="{y}">{escape(column)}</text>',
            f'<rect x="{left + LABEL_WIDTH}" y="{y - 11}" width="{width:.0f}" height="13" '
            f'fill="{colour}"/>',
            f'<text x="{left + LABEL_WIDTH + width + 5:.0f}" y="{y}">{number(value)}</text>']
    return shapes


def draw(table: Table) -> str:
    panel_height = (len(table.columns) + 2) * LINE
    shapes = []
    for index, row in enumerate(table.cells):
        down, across = divmod(index, PANELS_ACROSS)
        shapes += panel(table, row, 10 + across * PANEL_WIDTH, 22 + down * panel_height)
    height = -(-len(table.cells) // PANELS_ACROSS) * panel_height
    return "\n".join([
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{PANELS_ACROSS * PANEL_WIDTH}" '
        f'height="{height}" font-family="sans-serif" font-size="12">',
        '<rect width="100%" height="100%" fill="white"/>', *shapes, "</svg>\n"])
