// The marks that the overlay is made of.
export interface Spot {
  x: number;
  y: number;
}

export interface Label {
  spot: Spot;
  /** In pixels from the spot, and negative for above. */
  below: number;
  text: string;
  colour: string;
}

const INK = '#0b111d';
const LINE = 18;

export class Pen {
  private sprites = new Map<string, HTMLCanvasElement>();

  constructor(readonly context: CanvasRenderingContext2D) {}

  /** Copying a picture of a disc is several times faster than filling one. */
  discs(spots: Spot[], radius: number, colour: string): void {
    const sprite = this.sprite(radius, colour);
    const side = sprite.width / devicePixelRatio;
    for (const { x, y } of spots) this.context.drawImage(sprite, x - side / 2, y - side / 2, side, side);
  }

  /** Faster again, for crowds. */
  squares(spots: Spot[], side: number, colour: string): void {
    this.context.fillStyle = colour;
    for (const { x, y } of spots) this.context.fillRect(x - side / 2, y - side / 2, side, side);
  }

  circle({ x, y }: Spot, radius: number, stroke: string, width: number, fill?: string): void {
    const { context } = this;
    context.beginPath();
    context.arc(x, y, radius, 0, 2 * Math.PI);
    if (fill !== undefined) {
      context.fillStyle = fill;
      context.fill();
    }
    this.stroke(stroke, width);
  }

  line(spots: Spot[], colour: string, width: number, dashes: number[] = []): void {
    const { context } = this;
    context.beginPath();
    for (const { x, y } of spots) context.lineTo(x, y);
    context.setLineDash(dashes);
    this.stroke(colour, width);
    context.setLineDash([]);
  }

  /** Each goes on the side of its spot that it asks for, or else on the other. One that fits on neither is left out. */
  labels(labels: Label[]): void {
    const { context } = this;
    const placed: (Spot & { width: number })[] = [];
    for (const { spot, below, text, colour } of labels) {
      const short = text.length > 40 ? `${text.slice(0, 39)}…` : text;
      const [x, width] = [spot.x, context.measureText(short).width + 12];
      const y = [spot.y + below, spot.y - below].find((y) =>
        placed.every((other) => Math.abs(other.x - x) > (other.width + width) / 2 || Math.abs(other.y - y) > LINE),
      );
      if (y === undefined) continue;
      placed.push({ x, y, width });
      context.fillStyle = `${INK}dd`;
      context.beginPath();
      context.roundRect(x - width / 2, y - LINE / 2, width, LINE, 5);
      context.fill();
      context.fillStyle = colour;
      context.fillText(short, x, y + 4);
    }
  }

  private stroke(colour: string, width: number): void {
    this.context.strokeStyle = colour;
    this.context.lineWidth = width;
    this.context.stroke();
  }

  private sprite(radius: number, colour: string): HTMLCanvasElement {
    const key = `${radius} ${colour} ${devicePixelRatio}`;
    let sprite = this.sprites.get(key);
    if (!sprite) {
      sprite = document.createElement('canvas');
      const side = (sprite.width = sprite.height = Math.ceil((radius + 1.5) * 2 * devicePixelRatio));
      const pen = new Pen(sprite.getContext('2d') as CanvasRenderingContext2D);
      pen.circle({ x: side / 2, y: side / 2 }, (radius + 0.5) * devicePixelRatio, INK, devicePixelRatio, colour);
      this.sprites.set(key, sprite);
    }
    return sprite;
  }
}
