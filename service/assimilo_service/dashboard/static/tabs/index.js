// An experiment's tabs, in order. Each is the module `tabs/<name>.js`, which exports
//
//     show(view, {experiment, live, params, signal})
//
// and fills the element `view`. `experiment` is as the API gives it, kept fresh by the
// Subscription `live`; `params` is the address's query; `signal` aborts when the user leaves.
// A tab with `applies(experiment)` is offered only where that holds.

export const TABS = [
  { name: "live", title: "Live" },
  { name: "space", title: "Space" },
  { name: "distribution", title: "Distribution" },
  { name: "health", title: "Health" },
  { name: "compare", title: "Compare" },
  { name: "tune", title: "Tune" },
  { name: "placement", title: "Sensors to add" },
  { name: "upload", title: "Upload" },
];
