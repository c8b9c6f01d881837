// What holds for every control: it acts once on a double click, and keeps the focus when it has nothing to do.

const CONTROLS = "button, a, select, label, canvas, input:not([type=text])";

/** Drop the second click of a double click, wherever it lands, and the repeats of a held Enter except on Step. */
export function ignoreSecondPresses() {
  const drop = (event) => {
    event.preventDefault();
    event.stopPropagation();
  };
  for (const type of ["mousedown", "click"]) {
    addEventListener(type, (event) => event.detail > 1 && event.target.closest(CONTROLS) && drop(event), true);
  }
  const isHeldEnter = ({ key, repeat, target }) => key === "Enter" && repeat && target.id !== "step";
  addEventListener("keydown", (event) => isHeldEnter(event) && drop(event), true);
}

/** Switch a button on or off. Unlike `disabled`, this does not take the focus from it. */
export function setAvailable(button, isAvailable) {
  button.ariaDisabled = String(!isAvailable);
}

/** Whether `setAvailable` has left this button on. */
export const isAvailable = (button) => button.ariaDisabled !== "true";
