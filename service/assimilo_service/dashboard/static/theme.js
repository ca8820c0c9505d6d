// Light or dark: the system's choice, until the user makes one.

const SLOT = "assimilo-theme";
const system = matchMedia("(prefers-color-scheme: dark)");
const button = document.getElementById("theme");

const systemTheme = () => (system.matches ? "dark" : "light");
const current = () => localStorage.getItem(SLOT) ?? systemTheme();
const other = () => (current() === "dark" ? "light" : "dark");

function apply() {
  document.documentElement.dataset.theme = current();
  button.textContent = other() === "dark" ? "Dark" : "Light";
  button.setAttribute("aria-label", `Use the ${other()} theme`);
  dispatchEvent(new Event("themechange"));
}

button.addEventListener("click", () => {
  if (other() === systemTheme()) localStorage.removeItem(SLOT);
  else localStorage.setItem(SLOT, other());
  apply();
});
system.addEventListener("change", apply);
apply();
