// Finds each router's label a place that nothing else has. One that has none is left out.

export const LINE_PX = 16;
const pen = document.createElement("canvas").getContext("2d");
pen.font = "550 12px Inter, system-ui, sans-serif";

// Returns each label's lines and the middle of its first baseline, from its router; and a way to claim more boxes.
export function placeLabels(wanted, obstacles, radius, { width, height }) {
  const taken = obstacles.map(([x, y]) => [x - radius - 2, y - radius - 2, x + radius + 2, y + radius + 2]);
  const claim = (box) => {
    const inside = box[0] >= 0 && box[1] >= 0 && box[2] <= width && box[3] <= height;
    const clear = taken.every((other) => box[0] >= other[2] || box[2] <= other[0] || box[1] >= other[3] || box[3] <= other[1]);
    return inside && clear && taken.push(box) > 0;
  };
  const place = ([x, y], lines) => {
    const [half, tall, gap] = [Math.max(...lines.map((line) => pen.measureText(line).width)) / 2 + 2, LINE_PX * lines.length, radius + 3];
    const [below, above, beside] = [gap, -gap - tall, -tall / 2];
    const spots = [[0, below], [0, above], [gap + half, beside], [-gap - half, beside], [half, below], [-half, below], [half, above], [-half, above]];
    const spot = spots.find(([dx, dy]) => claim([x + dx - half, y + dy, x + dx + half, y + dy + tall]));
    return spot && { lines, x: Math.round(spot[0]), y: Math.round(spot[1] + 12) };
  };
  const labels = new Map();
  for (const { name, point, lines } of [...wanted].sort((a, b) => (b.rank > a.rank) - (b.rank < a.rank))) {
    labels.set(name, place(point, lines) ?? place(point, lines.slice(0, 1)));
  }
  return { labels, claim };
}
