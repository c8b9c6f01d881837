// The colours of the canvases, and sizing a canvas for the screen.

const style = getComputedStyle(document.documentElement);
export const COLOURS = Object.fromEntries(
  ["card", "rule", "faint", "ink", "good", "warn", "bad", "flow"].map((name) => [
    name,
    style.getPropertyValue(`--${name}`).trim(),
  ]),
);
export const FONT = `11px ${getComputedStyle(document.body).fontFamily}`;

/** From low to high. Blue against amber can be told apart with any common colour blindness. */
export const LEVELS = [
  [88, 122, 255],
  [56, 176, 240],
  [45, 212, 167],
  [196, 212, 92],
  [255, 165, 61],
];
export const HEAT = [
  [70, 100, 220],
  [140, 104, 214],
  [214, 98, 160],
  [250, 126, 92],
  [255, 205, 90],
];

/** The colour at this share, from 0 to 1, of a scale. */
export function shade(scale, share, opacity = 1) {
  const place = Math.min(Math.max(share || 0, 0), 0.9999) * (scale.length - 1),
    below = Math.floor(place);
  const parts = scale[below].map((part, k) => Math.round(part + (scale[below + 1][k] - part) * (place - below)));
  return `rgba(${parts},${opacity})`;
}

/** A cleared context for a canvas of this size in CSS pixels. */
export function cleared(canvas, width, height) {
  const ratio = Math.min(devicePixelRatio, 2, 16000 / height),
    context = canvas.getContext("2d");
  if (canvas.width !== Math.round(width * ratio) || canvas.height !== Math.round(height * ratio)) {
    [canvas.width, canvas.height] = [Math.round(width * ratio), Math.round(height * ratio)];
  }
  context.setTransform(ratio, 0, 0, ratio, 0, 0);
  context.clearRect(0, 0, width, height);
  context.font = FONT;
  return context;
}
