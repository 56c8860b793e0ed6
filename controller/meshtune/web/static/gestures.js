// Mouse, fingers and keys on a map.

const PAN_PX = 50;
const DRAG_PX = 5;
const ARROWS = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
const ZOOMS = { "+": 1.4, "=": 1.4, "-": 1 / 1.4 };

// `find(left, top, reachPx)` gives the address of the router or link there, if any.
export function steer(canvas, camera, { find, redraw }) {
  const pointers = new Map();
  let travelledPx = 0;
  const placeOf = (event) => [event.offsetX, event.offsetY];
  const open = (address) => address && location.assign(address);

  canvas.addEventListener("pointerdown", (event) => {
    if (event.button !== 0) return;
    canvas.setPointerCapture(event.pointerId);
    travelledPx = pointers.size ? Infinity : 0;
    pointers.set(event.pointerId, placeOf(event));
  });

  canvas.addEventListener("pointermove", (event) => {
    if (!pointers.has(event.pointerId)) {
      canvas.classList.toggle("pointing", find(...placeOf(event), 9) !== null);
      return;
    }
    const before = grip(pointers);
    pointers.set(event.pointerId, placeOf(event));
    const after = grip(pointers);
    travelledPx += Math.hypot(after.x - before.x, after.y - before.y);
    if (travelledPx < DRAG_PX) return;
    camera.pan(after.x - before.x, after.y - before.y);
    if (before.spread && after.spread) camera.zoom(after.spread / before.spread, after.x, after.y);
    redraw();
  });

  canvas.addEventListener("pointerup", (event) => {
    const tapped = pointers.delete(event.pointerId) && travelledPx < DRAG_PX;
    if (tapped) open(find(...placeOf(event), event.pointerType === "touch" ? 18 : 9));
  });
  canvas.addEventListener("pointercancel", (event) => pointers.delete(event.pointerId));

  // Two fingers belong to the map, even where one scrolls the page.
  const keepPinch = (event) => event.touches.length > 1 && event.preventDefault();
  canvas.addEventListener("touchmove", keepPinch, { passive: false });

  const onWheel = (event) => {
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? 1 : 30);
    camera.zoom(Math.exp(-pixels / (event.ctrlKey ? 100 : 400)), ...placeOf(event));
    redraw();
  };
  canvas.addEventListener("wheel", onWheel, { passive: false });

  canvas.addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.key in ARROWS) camera.pan(...ARROWS[event.key].map((way) => way * PAN_PX));
    else if (event.key in ZOOMS) camera.zoom(ZOOMS[event.key]);
    else if (event.key === "0") camera.fitting = true;
    else if (event.key === "Enter") open(find(camera.width / 2, camera.height / 2, Infinity));
    else return;
    event.preventDefault();
    redraw();
  });
  canvas.addEventListener("focus", redraw);
  canvas.addEventListener("blur", redraw);
}

function grip(pointers) {
  const [[ax, ay], [bx, by] = [ax, ay]] = pointers.values();
  return { x: (ax + bx) / 2, y: (ay + by) / 2, spread: Math.hypot(bx - ax, by - ay) };
}
