// All experiments.

import { api } from "../api.js";
import { el, fill } from "../dom.js";
import { experimentLink } from "../routes.js";
import { statusBadge } from "../status.js";
import { card, table } from "../widgets.js";

export async function show(view, { signal }) {
  const { experiments } = await api("v1/experiments", { signal });
  const columns = [
    { title: "Name", cell: ({ id }) => el("a", { href: experimentLink(id) }, id) },
    { title: "Status", cell: statusBadge },
  ];
  fill(view, card("Experiments", table("Experiments", columns, experiments)));
}
