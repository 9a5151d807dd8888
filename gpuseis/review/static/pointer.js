// Tell clicks from drags, and give each to the tool or leave it to the map.

const CLICK_PX = 4; // a hand moves this much in a click

export function listen(page) {
  const { viewer } = page, container = viewer.map.getContainer();
  let down = null, panning = false;
  const moved = (event) => Math.hypot(event.clientX - down.x, event.clientY - down.y) > CLICK_PX;

  addEventListener("keydown", (event) => {
    if (event.code !== "Space" || event.target.closest("input, select, button")) return;
    panning = true;
    event.preventDefault();
  });
  for (const name of ["keyup", "blur"]) addEventListener(name, () => (panning = false));

  container.addEventListener("pointerdown", (event) => {
    if (event.button || !page.model || event.target.closest(".leaflet-control")) return;
    const place = viewer.placeOf(event), taken = !panning && page.tool.drags?.(page, place);
    down = { x: event.clientX, y: event.clientY, places: taken ? [place] : null };
    if (taken) viewer.map.dragging.disable();
  }, true);

  addEventListener("pointermove", (event) => {
    if (!down) return container.contains(event.target) && page.hover(viewer.placeOf(event));
    down.dragged ||= moved(event);
    if (!down.places) return;
    const events = event.getCoalescedEvents?.() ?? [];
    down.places.push(...(events.length ? events : [event]).map((one) => viewer.placeOf(one)));
    if (down.dragged) page.sketch(page.tool.sketch(page, down.places));
  });

  addEventListener("pointerup", (event) => {
    if (!down) return;
    const { dragged, places } = down;
    down = null;
    viewer.map.dragging.enable();
    page.sketch(null);
    if (!dragged) page.tool.click?.(page, viewer.placeOf(event), event);
    else if (places && page.tool.sketch) page.add(page.tool.sketch(page, places));
  });
}
