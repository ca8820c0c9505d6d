// Starting points for a spec. A field is `[path, label, hint]`, with the path as the server names
// it in an error. A list is edited as rows, with such a field for each column.

const NAME = ["id", "Name", "Letters, digits, dots and dashes. Left empty, one is made up."];
const TIME_UNIT = ["time_unit", "Time unit", "Such as 1h or 10min. Empty if times are plain numbers."];
const MEMBERS = ["filter.members", "Members", "More are slower, and more accurate."];
const CLIMATE = [
  ["model.mean", "Usual value", "What to expect where nothing is measured."],
  ["model.std", "Usual variation", "Its standard deviation."],
  ["model.length_scale", "Length scale (km)", "How far apart places are still alike."],
  ["model.time_scale", "Time scale", "How long a departure lasts, in time units."],
];
const sensorList = (...place) => ({
  path: "sensors",
  title: "Sensors",
  item: "sensor",
  hint: "A file's columns are matched to these ids.",
  columns: [["id", "Id"], ...place, ["std", "Error (std)"]],
});
const coordinates = (prefix) => [
  [`${prefix}lat`, "Latitude"],
  [`${prefix}lon`, "Longitude"],
];
const axis = (key, name) => [
  [`model.grid.${key}.start`, `First ${name}`],
  [`model.grid.${key}.stop`, `Last ${name}`],
  [`model.grid.${key}.count`, `Points in ${name}`],
];

export const TEMPLATES = [
  {
    title: "One quantity",
    about: "A level that drifts, and its noisy gauges",
    spec: {
      id: "level",
      model: { type: "linear", variables: ["level"], transition: [[1]], noise_covariance: [[0.1]] },
      sensors: [{ id: "gauge", variable: "level", std: 0.5 }],
      initial: { mean: 0, std: 100 },
    },
    fields: [
      NAME,
      TIME_UNIT,
      ["model.noise_covariance[0][0]", "Drift", "The variance of its change in one time unit."],
      ["initial.mean", "First guess"],
      ["initial.std", "Its uncertainty (std)"],
    ],
    lists: [sensorList(["variable", "Variable"])],
  },
  {
    title: "Places on a map",
    about: "Stations, and places that have none",
    spec: {
      id: "stations",
      model: {
        type: "field",
        points: [
          { name: "brest", lat: 48.44, lon: -4.41 },
          { name: "lorient", lat: 47.76, lon: -3.44 },
          { name: "carhaix", lat: 48.28, lon: -3.57 },
        ],
        mean: 8,
        std: 3,
        length_scale: 500,
        time_scale: 12,
      },
      sensors: [
        { id: "brest", variable: "brest", std: 0.3 },
        { id: "lorient", variable: "lorient", std: 0.3 },
      ],
      time_unit: "1h",
    },
    fields: [NAME, TIME_UNIT, ...CLIMATE],
    lists: [
      {
        path: "model.points",
        title: "Places",
        item: "place",
        hint: "Each gets an estimate, with or without a sensor.",
        columns: [["name", "Name"], ...coordinates("")],
      },
      sensorList(["variable", "Place"]),
    ],
  },
  {
    title: "A grid",
    about: "A whole map from scattered sensors",
    spec: {
      id: "map",
      model: {
        type: "field",
        grid: { lat: { start: 47.5, stop: 49, count: 16 }, lon: { start: -5, stop: -2.5, count: 20 } },
        mean: 8,
        std: 3,
        length_scale: 200,
        time_scale: 12,
      },
      sensors: [
        { id: "brest", position: { lat: 48.44, lon: -4.41 }, std: 0.3 },
        { id: "lorient", position: { lat: 47.76, lon: -3.44 }, std: 0.3 },
      ],
      time_unit: "1h",
    },
    fields: [NAME, TIME_UNIT, ...CLIMATE, ...axis("lat", "latitude"), ...axis("lon", "longitude")],
    lists: [sensorList(...coordinates("position."))],
  },
  {
    title: "Your equations",
    about: "Rates of change, with an unknown to learn",
    spec: {
      id: "populations",
      model: {
        type: "equations",
        variables: ["x", "y"],
        parameters: { k: { mean: 0.5, std: 0.2, min: 0 } },
        derivatives: { x: "x - k * x * y", y: "0.2 * x * y - 0.6 * y" },
        noise: { x: 0.05, y: 0.05 },
        bounds: { x: { min: 0 }, y: { min: 0 } },
      },
      sensors: [{ id: "prey", expression: "x", std: 0.2 }],
      initial: { mean: { x: 3, y: 2 }, std: 0.5 },
    },
    fields: [
      NAME,
      TIME_UNIT,
      ["model.derivatives.x", "dx/dt"],
      ["model.derivatives.y", "dy/dt"],
      ["model.noise.x", "Noise in x"],
      ["model.noise.y", "Noise in y"],
      ["model.parameters.k.mean", "First guess of k"],
      ["model.parameters.k.std", "Uncertainty of k (std)"],
      ["initial.mean.x", "First guess of x"],
      ["initial.mean.y", "First guess of y"],
    ],
    lists: [sensorList(["expression", "Reads (a formula)"])],
  },
  {
    title: "Lorenz-96",
    about: "The usual chaotic test of a filter",
    spec: {
      id: "ring",
      model: { type: "lorenz96", size: 8, forcing: 8 },
      filter: { type: "eakf", members: 40 },
      sensors: [0, 2, 4, 6].map((index) => ({ id: `s${index}`, variable: `x${index}`, std: 0.5 })),
    },
    fields: [
      NAME,
      ["model.size", "Variables", "They are named x0, x1, …"],
      ["model.forcing", "Forcing"],
      ["filter.type", "Filter", "Such as eakf, letkf, clustered or bootstrap."],
      MEMBERS,
    ],
    lists: [sensorList(["variable", "Variable"])],
  },
];
