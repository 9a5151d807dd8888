// The scan in Leaflet, upright, with a canvas over it. One map unit is one pixel of the scan.

const TILE_PX = 512, MOST_ZOOM = 5; // at which a pixel is 32 wide
const MARGIN = 0.25; // of the view is painted beyond each edge, so that a drag shows no bare strip

const Painted = L.Renderer.extend({
  options: { padding: MARGIN },
  _initContainer() {
    this._container = document.createElement("canvas");
  },
  _destroyContainer() {
    this._container.remove();
  },
  _update() {
    if (this._map._animatingZoom && this._bounds) return;
    L.Renderer.prototype._update.call(this);
    const canvas = this._container, size = this._bounds.getSize();
    L.DomUtil.setPosition(canvas, this._bounds.min);
    Object.assign(canvas, { width: devicePixelRatio * size.x, height: devicePixelRatio * size.y });
    Object.assign(canvas.style, { width: `${size.x}px`, height: `${size.y}px` });
    this.options.paint(canvas.getContext("2d"), this._bounds);
  },
});

export class Viewer {
  #key; #tiles;

  constructor(container) {
    const options = { crs: L.CRS.Simple, zoomSnap: 0, zoomDelta: 1, wheelPxPerZoomLevel: 70, maxZoom: MOST_ZOOM, minZoom: -9 };
    this.map = L.map(container, { ...options, attributionControl: false, doubleClickZoom: false, boxZoom: false });
    this.map.setView([0, 0], 0);
    this.#orient([1, 1], { rotation: 0, mirror: false });
  }

  #orient([width, height], { rotation, mirror }) {
    let matrix = new DOMMatrix().translate(0.5, 0.5); // places name the centres of pixels
    for (let turned = 0; turned < rotation; turned += 90) {
      matrix = new DOMMatrix([0, 1, -1, 0, height, 0]).multiply(matrix);
      [width, height] = [height, width];
    }
    this.matrix = mirror ? new DOMMatrix([-1, 0, 0, 1, width, 0]).multiply(matrix) : matrix;
    this.bounds = L.latLngBounds([0, 0], [-height, width]);
  }

  /** Does nothing if it shows this already. */
  show(url, scan, size, way) {
    const key = JSON.stringify([scan, way]);
    if (key === this.#key) return;
    this.#key = key;
    this.#orient(size, way);
    this.#tiles?.remove();
    this.whole();
    if (!scan) return;
    const query = `${scan.token}&rotation=${way.rotation}${way.mirror ? "&mirror" : ""}`;
    this.#tiles = L.tileLayer(`${url}/tiles/{level}/{x}/{y}?${query}`, {
      level: (tile) => -tile.z || 0,
      tileSize: TILE_PX, bounds: this.bounds, className: "scan",
      minZoom: -Infinity, minNativeZoom: 1 - scan.levels, maxNativeZoom: 0,
    }).addTo(this.map);
  }

  setStrength(share) {
    this.map.getPane("tilePane").style.opacity = share;
  }

  get scale() {
    return 2 ** this.map.getZoom();
  }

  latLng([x, y]) {
    const point = this.matrix.transformPoint({ x, y });
    return L.latLng(-point.y, point.x);
  }

  /** Under a pointer. Leaflet's own conversion rounds to whole pixels of the screen. */
  placeOf(event) {
    const box = this.map.getContainer().getBoundingClientRect(), corner = this.map.getPixelBounds().min;
    const [x, y] = [event.clientX - box.left + corner.x, event.clientY - box.top + corner.y];
    const point = this.matrix.inverse().transformPoint({ x: x / this.scale, y: y / this.scale });
    return [point.x, point.y];
  }

  whole() {
    this.map.fitBounds(this.bounds, { animate: false });
  }

  goTo(places, mostZoom) {
    const bounds = L.latLngBounds(places.map((place) => this.latLng(place)));
    this.map.fitBounds(bounds, { maxZoom: mostZoom, padding: [60, 45], animate: false });
  }

  /** `paint` gets a context in the scan's pixels, the box of them that shows, and the screen's pixels to one. */
  addPainter(paint) {
    const layer = new Painted({
      paint: (context, bounds) => {
        const corner = bounds.min.add(this.map.getPixelOrigin()), size = bounds.getSize();
        const matrix = new DOMMatrix().translate(-corner.x, -corner.y).scale(this.scale).multiply(this.matrix);
        const [a, b] = [{ x: 0, y: 0 }, size].map((point) => matrix.inverse().transformPoint(point));
        context.setTransform(new DOMMatrix().scale(devicePixelRatio).multiply(matrix));
        paint(context, [Math.min(a.x, b.x), Math.min(a.y, b.y), Math.max(a.x, b.x), Math.max(a.y, b.y)], this.scale);
      },
    }).addTo(this.map);
    return () => layer._update();
  }
}
