// The places of the values in a point of the running plots, as `History.point` in pictures.py writes them.

export const [TIME, SPREAD, USABLE, LOSS] = [0, 1, 2, 3];
export const [LOWEST, HIGHEST] = [4, 5]; // against the mean of the cells
export const [TRUE_HIGH, TRUE_LOW, BELIEVED_HIGH, BELIEVED_LOW] = [6, 7, 8, 9]; // cell voltages
export const [LOAD, CHARGE_LIMIT, DISCHARGE_LIMIT] = [10, 11, 12]; // a limit is null while there is none
export const [CHARGE_OPEN, DISCHARGE_OPEN] = [13, 14];
export const FIRST_CELL = 15; // some cells against the mean follow
