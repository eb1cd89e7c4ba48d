// Light or dark: as the system has it, until the operator chooses.

import { h } from "../core/dom.js";

const CHOICE = "rtspd.theme";
const systemIsDark = matchMedia("(prefers-color-scheme: dark)");
const root = document.documentElement;

export function themeSwitch() {
  const other = () => (root.dataset.theme === "dark" ? "light" : "dark");
  const element = h("button.quiet", { type: "button", onclick: toggle });

  function apply() {
    root.dataset.theme = localStorage.getItem(CHOICE) ?? (systemIsDark.matches ? "dark" : "light");
    element.textContent = other() === "dark" ? "Dark" : "Light";
    element.ariaLabel = `${element.textContent} theme`;
  }

  function toggle() {
    // Choosing the system's own theme goes back to following the system.
    if ((other() === "dark") === systemIsDark.matches) localStorage.removeItem(CHOICE);
    else localStorage.setItem(CHOICE, other());
    apply();
  }

  systemIsDark.addEventListener("change", apply);
  apply();
  return element;
}
