"""Draws each contender's rate, as a share of its baseline's, as an SVG bar chart."""

import statistics
from html import escape

from harness import Race

LEFT, SCALE, ROW = 220, 420, 18


def draw(races: list[Race]) -> str:
    marks, y = [], 0
    for race in races:
        y += ROW + 10
        marks.append(f'<text x="10" y="{y}" font-weight="bold">{escape(race.title)}</text>')
        for name in race.seconds:
            y += ROW
            share = statistics.median(race.ratios(name))
            colour = "#1f6feb" if name in ("continuous_mq", "1,000 queries") else "#b6bec8"
            marks += [
                f'<text x="{LEFT - 8}" y="{y}" text-anchor="end">{escape(name)}</text>',
                f'<rect x="{LEFT}" y="{y - 11}" width="{share * SCALE:.0f}" height="13" '
                f'fill="{colour}"/>',
                f'<text x="{LEFT + 6 + share * SCALE:.0f}" y="{y}">{share:.2f}</text>']
    return "\n".join([
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{LEFT + SCALE + 60}" height="{y + ROW}" '
        'font-family="sans-serif" font-size="12">',
        '<rect width="100%" height="100%" fill="white"/>', *marks, "</svg>\n"])
