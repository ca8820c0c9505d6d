// Files dropped anywhere on the page.

import { experimentLink } from "./routes.js";

let offered = null;

export function onFileDropped(take, signal) {
  const on = (type, handle) =>
    addEventListener(type, (event) => event.dataTransfer.types.includes("Files") && handle(event), {
      signal,
    });
  const mark = (dragging) => document.body.classList.toggle("dragging", dragging);
  on("dragover", (event) => {
    event.preventDefault();
    mark(true);
  });
  on("dragleave", (event) => event.relatedTarget || mark(false));
  on("drop", (event) => {
    event.preventDefault();
    mark(false);
    if (event.dataTransfer.files.length) take(event.dataTransfer.files[0]);
  });
}

/** Open an experiment's Upload tab on `file`. */
export function offerFile(id, file) {
  offered = file;
  const link = experimentLink(id, "upload");
  if (location.hash === link) dispatchEvent(new Event("hashchange"));
  else location.hash = link;
}

export function takeOfferedFile() {
  const file = offered;
  offered = null;
  return file;
}
