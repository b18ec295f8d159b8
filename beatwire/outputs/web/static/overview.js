// Several devices, the most urgent first, except that no tile moves under the pointer.

import { leadingBadge } from "./alerts.js";
import { arrange, byId, fill, setText } from "./dom.js";
import { Tile, linkTo } from "./tile.js";

const HOLD_MS = 3000; // after the pointer last moved, since it may be on its way to a tile

/** Those already shown keep their places, and newcomers take the free ones. */
function keepPlaces(shown, wanted) {
  const newcomers = wanted.filter((name) => !shown.includes(name));
  const kept = shown.map((name) => (wanted.includes(name) ? name : newcomers.shift()));
  return [...kept.filter((name) => name !== undefined), ...newcomers];
}

export class Overview {
  tiles = new Map(); // in the order shown
  stirred = -Infinity;
  search = "";

  constructor() {
    for (const type of ["pointermove", "pointerdown", "touchmove", "wheel"])
      byId("tiles").addEventListener(type, () => (this.stirred = performance.now()), { passive: true });
  }

  /** The device under a resting pointer or the keyboard's focus. A finger's last tap leaves a false hover. */
  get pointedAt() {
    const holding = (selector) => [...this.tiles].find(([, { node }]) => node.matches(selector))?.[0];
    return (
      (matchMedia("(hover: hover)").matches ? holding(":hover") : undefined) ??
      holding(":has(:focus-visible)")
    );
  }

  /** A pointer that is left lying holds only its own tile, so it cannot keep an emergency from the top. */
  order(wanted) {
    const shown = [...this.tiles.keys()];
    const searched = this.search !== (this.search = byId("search").value);
    if (searched) return wanted;
    if (performance.now() - this.stirred < HOLD_MS) return keepPlaces(shown, wanted);
    const held = this.pointedAt;
    if (!wanted.includes(held)) return wanted;
    const order = wanted.filter((name) => name !== held);
    order.splice(shown.indexOf(held), 0, held);
    return order;
  }

  update({ found, tiles }, devices, missing) {
    const views = new Map(tiles.map((view) => [view.name, view]));
    const order = this.order([...views.keys()]);
    const tileOf = (name) => Object.assign(this.tiles.get(name) ?? new Tile(name), { view: views.get(name) });
    const held = this.tiles.get(this.pointedAt)?.node;
    this.tiles = new Map(order.map((name) => [name, tileOf(name)]));
    arrange(
      byId("tiles"),
      [...this.tiles.values()].map(({ node }) => node),
      held,
    );
    for (const tile of this.tiles.values()) tile.draw();
    let text =
      found > tiles.length
        ? `The ${tiles.length} most urgent of ${found.toLocaleString()}`
        : "Most urgent first";
    if (!found) text = devices ? "No device has such a name" : "Waiting for a device…";
    setText(byId("found"), missing === null ? text : `Waiting for ${missing}…`);
    this.showDisplaced(order[0] === tiles[0]?.name ? null : tiles[0]);
  }

  /** While the most urgent device is held away from the top, the toolbar names it. */
  showDisplaced(view) {
    const alert = view?.alerts[0];
    byId("displaced").hidden = !alert;
    byId("found").hidden = Boolean(alert);
    if (!alert) return;
    byId("displaced").href = linkTo(view.name);
    fill(byId("displaced"), [view.name, alert], () => [leadingBadge(alert, view.name)]);
  }

  leave() {
    this.tiles = new Map();
  }

  showReadings(connected) {
    for (const tile of this.tiles.values()) tile.showReadings(connected);
  }
}
