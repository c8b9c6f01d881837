// What the canvases share: their colours, the steps of their axes, and their size on the screen.

const style = getComputedStyle(document.documentElement);
export const COLOURS = Object.fromEntries(
  ["card", "rule", "faint", "ink", "good", "warn", "bad", "suspect", "flow"].map((name) => [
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
  const place = Math.min(Math.max(share || 0, 0), 0.9999) * (scale.length - 1);
  const below = Math.floor(place);
  const parts = scale[below].map((part, k) => Math.round(part + (scale[below + 1][k] - part) * (place - below)));
  return `rgba(${parts},${opacity})`;
}

/** Round numbers from `low` to `high`, about `count` of them. */
export function roundSteps(low, high, count) {
  const rough = (high - low) / count;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((digit) => digit * power >= rough * 0.999);
  const first = Math.ceil(low / step - 1e-9);
  return Array.from({ length: Math.floor(high / step + 1e-9) - first + 1 }, (_, k) => (first + k) * step);
}

/** A cleared context for a canvas of this size in CSS pixels. */
export function cleared(canvas, width, height) {
  const ratio = Math.min(devicePixelRatio, 2, 16000 / height);
  const context = canvas.getContext("2d");
  if (canvas.width !== Math.round(width * ratio) || canvas.height !== Math.round(height * ratio)) {
    [canvas.width, canvas.height] = [Math.round(width * ratio), Math.round(height * ratio)];
  }
  context.setTransform(ratio, 0, 0, ratio, 0, 0);
  context.clearRect(0, 0, width, height);
  context.font = FONT;
  return context;
}
