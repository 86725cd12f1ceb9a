// How the demo's vehicles truly move. The database knows only what they report.
import type { LonLat } from '../protocol.js';
import { type Exit, type Junction, offset, place, random, range, type Spot, type Town } from './town.js';

function pick<T>(items: T[]): T {
  return items[Math.floor(random() * items.length)] as T;
}

export class Vehicle {
  private covered = 0;
  private exit: Exit;

  /** `choose` gives the way on from a junction, having come from another. */
  constructor(
    readonly speed: number,
    private from: Junction,
    private choose: (at: Junction, from: Junction) => Exit,
  ) {
    this.exit = choose(from, from);
  }

  drive(seconds: number): void {
    this.covered += this.speed * seconds;
    while (this.covered >= this.exit.metres) {
      this.covered -= this.exit.metres;
      [this.from, this.exit] = [this.exit.to, this.choose(this.exit.to, this.from)];
    }
  }

  position(): LonLat {
    const [[lon, lat], [toLon, toLat]] = [place(this.from.spot), place(this.exit.to.spot)];
    const share = this.covered / this.exit.metres;
    return [lon + (toLon - lon) * share, lat + (toLat - lat) * share];
  }

  heading(): number {
    return ((Math.atan2(...offset(place(this.from.spot), place(this.exit.to.spot))) * 180) / Math.PI + 360) % 360;
  }

  /** The present road and those after it, for a vehicle that makes no random choice. */
  route(length: number): number[] {
    let [from, exit] = [this.from, this.exit];
    return range(1, length).map(() => {
      const { road } = exit;
      [from, exit] = [exit.to, this.choose(exit.to, from)];
      return road;
    });
  }
}

function wander(at: Junction, from: Junction): Exit {
  const onward = at.exits.filter((exit) => exit.to !== from);
  return pick(onward.length > 0 ? onward : at.exits);
}

export function wanderers(town: Town, count: number, slowest: number, fastest: number): Vehicle[] {
  const junctions = [...town.junctions.values()].filter(({ exits }) => exits.length > 0);
  return range(1, count).map(() => {
    const vehicle = new Vehicle(slowest + random() * (fastest - slowest), pick(junctions), wander);
    vehicle.drive(random() * 30);
    return vehicle;
  });
}

/** Buses spaced evenly round a rectangle of avenues, anticlockwise. */
export function busLine(town: Town, [west, south]: Spot, [east, north]: Spot, count: number, speed: number): Vehicle[] {
  const onward = ([u, v]: Spot): Spot => {
    if (v === south && u < east) return [u + 1, v];
    if (u === east && v < north) return [u, v + 1];
    return v === north && u > west ? [u - 1, v] : [u, v - 1];
  };
  const choose = (at: Junction): Exit => at.exits.find(({ to }) => String(to.spot) === String(onward(at.spot))) as Exit;
  const lap = (2 * (east - west + north - south) * 100) / speed;
  return range(1, count).map((n) => {
    const bus = new Vehicle(speed, town.junctions.get(String([west, south])) as Junction, choose);
    bus.drive((lap * n) / count);
    return bus;
  });
}
