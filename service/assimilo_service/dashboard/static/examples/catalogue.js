// The examples. One with `simulated` gets its truth and readings from the twin route; `spikes`
// then spoils every so-manyth reading of its first sensor, for quality control to catch.

import { NILE_FLOW } from "./nile.js";

const STATIONS = {
  harbour: [48.38, -4.49],
  cape: [48.06, -4.62],
  estuary: [47.87, -4.1],
  moor: [48.4, -3.88],
  headland: [48.72, -3.98],
  forest: [48.13, -3.42],
  airfield: [47.76, -3.44],
  bay: [48.75, -3.3],
  reservoir: [48.45, -2.95],
};

export const EXAMPLES = [
  {
    id: "example-lorenz96",
    title: "Track chaos",
    about:
      "Forty variables of Lorenz-96, of which only half are measured. " +
      "Watch the filter follow the truth, and throw out a sensor's spikes.",
    opens: ["live"],
    spec: {
      model: { type: "lorenz96", size: 40 },
      filter: { type: "eakf", members: 40, localization: { radius: 12 } },
      sensors: Array.from({ length: 20 }, (_, i) => ({ id: `s${2 * i}`, variable: 2 * i, std: 1.5 })),
      initial: { time: 0 },
      quality: { outlier: 4 },
    },
    simulated: { interval: 0.1, cycles: 2000 },
    spikes: { every: 37, size: 11 },
  },
  {
    id: "example-temperature",
    title: "Map a field",
    about:
      "Nine thermometers give the temperature everywhere on a grid, hour by hour. " +
      "See the uncertainty grow with the distance from them.",
    opens: ["space"],
    spec: {
      model: {
        type: "field",
        grid: {
          lat: { start: 47.7, stop: 48.8, count: 12 },
          lon: { start: -4.8, stop: -2.7, count: 15 },
        },
        mean: 9,
        std: 3,
        length_scale: 150,
        time_scale: 36,
      },
      sensors: Object.entries(STATIONS).map(([id, [lat, lon]]) => ({
        id,
        position: { lat, lon },
        std: 0.3,
      })),
      time_unit: "1h",
      initial: { time: "2024-01-15T00:00:00Z" },
      quality: { outlier: 5 },
    },
    simulated: { interval: 1, cycles: 800 },
    spikes: { every: 41, size: 12 },
  },
  {
    id: "example-double-well",
    title: "Keep two answers",
    about:
      "A ball rests in one of two wells, and the good sensor cannot tell which. " +
      "A particle filter holds on to both, as no Gaussian could.",
    opens: ["distribution"],
    spec: {
      model: {
        type: "equations",
        variables: ["x"],
        derivatives: { x: "x - x^3" },
        noise: { x: 0.5 },
        dt: 0.05,
      },
      filter: { type: "bootstrap", members: 2000 },
      sensors: [
        { id: "rough", variable: "x", std: 4 },
        { id: "squared", expression: "x^2", std: 0.3 },
      ],
      initial: { time: 0, mean: 0, std: 1 },
    },
    simulated: { interval: 0.25, cycles: 2000 },
  },
  {
    id: "example-nile",
    title: "Read the Nile",
    about:
      "A century of real flows at Aswan, taken as a level that drifts. " +
      "The exact Kalman filter finds the drop around 1899.",
    opens: ["live"],
    spec: {
      model: {
        type: "linear",
        variables: ["level"],
        transition: [[1]],
        noise_covariance: [[1469.1]],
      },
      filter: { type: "kalman" },
      sensors: [{ id: "volume", variable: 0, std: 122.87798826 }],
      initial: { time: 1871, mean: 0, std: 3162.27766017 },
    },
    records: NILE_FLOW.map((volume, index) => ({ time: 1871 + index, values: { volume } })),
  },
];
