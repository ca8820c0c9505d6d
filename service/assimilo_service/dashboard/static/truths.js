// A twin's truth travels as readings of sensors that are never assimilated.

export const truthSensor = (name) => ({
  id: `truth:${name}`,
  variable: name,
  std: 0.001,
  evaluate_only: true,
});

export const isTruth = (sensor) =>
  sensor.evaluate_only && sensor.variable !== null && sensor.id.startsWith("truth");
