// Chooses the page from the URL's fragment, and puts the navigation around it.
import { ApiError, redeem, request } from "./api.js";
import { auditPage } from "./audit.js";
import { dataPage } from "./data.js";
import { dialog } from "./dialog.js";
import { fill, h, link, svg } from "./dom.js";
import { moment } from "./format.js";
import { brand, loginPage } from "./login.js";
import { logsPage } from "./logs.js";
import { mcpPage } from "./mcp.js";
import { nodesPage } from "./nodes.js";
import { overviewPage } from "./overview.js";
import { pluginsPage } from "./plugins.js";
import { begin, end, loggedIn, session } from "./session.js";
import { tenantsPage } from "./tenants.js";
import { tokensPage } from "./tokens.js";
import { toolsPage } from "./tools.js";
import { button, page } from "./widgets.js";

/** Each has its path, its title, what draws it from the rest of the path, and its icon. */
const sections = /** @type {[string, string, (name?: string) => HTMLElement, string][]} */ ([
  ["overview", "Overview", overviewPage, "M3 13V8M8 13V3M13 13V6"],
  ["tools", "Tools", toolsPage, "M4.5 2.5l9 5.5-9 5.5z"],
  ["plugins", "Plugins", pluginsPage, "M8 1.5l6 3v7l-6 3-6-3v-7zM2 4.5l6 3 6-3M8 7.5v7"],
  ["nodes", "Nodes", nodesPage, "M2 2h4.5v4.5H2zM9.5 2H14v4.5H9.5zM2 9.5h4.5V14H2zM9.5 9.5H14V14H9.5z"],
  ["data", "Data", dataPage, "M2.5 4c0-3 11-3 11 0s-11 3-11 0v8c0 3 11 3 11 0V4M2.5 8c0 3 11 3 11 0"],
  ["logs", "Logs", logsPage, "M2.5 4l4 4-4 4M8.5 12h5"],
  ["audit", "Audit", auditPage, "M8 1.5l5.5 2V8c0 3-2.5 5.5-5.5 6.5C5 13.5 2.5 11 2.5 8V3.5zM5.5 8l2 2 3-4"],
  ["tenants", "Tenants", tenantsPage, "M5.5 2h5v4h-5zM8 6v3M3 14V9h10v5M8 9v5"],
  ["tokens", "Tokens", tokensPage, "M7.5 8.5a3.2 3.2 0 1 0 0 .01L14 2M11.5 4.5l2 2"],
  ["mcp", "MCP", mcpPage, "M5.5 1.5v3M10.5 1.5v3M3.5 4.5h9V7a4.5 4.5 0 0 1-9 0zM8 11.5v3"],
]);

/** Ends the session. A token from a link has no other holder, so it is revoked too. */
async function logOut() {
  const { fromLink, claims } = session();
  try {
    if (fromLink) await request("DELETE", ["tokens", claims.jti]);
    end();
  } catch {
    end(`This tab has forgotten its token, but could not revoke it. It ends by ${moment(claims.exp)}.`);
  }
}

/** @param {string} current */
function sidebar(current) {
  const { claims } = session();
  const links = sections.map(([path, title, , icon]) => {
    const item = link(
      [path],
      svg("svg", { viewBox: "0 0 16 16", "aria-hidden": "true" }, svg("path", { d: icon })),
      title,
    );
    if (path === current) item.setAttribute("aria-current", "page");
    return item;
  });
  return h(
    "aside",
    {},
    brand(),
    h("nav", { "aria-label": "Sections" }, links),
    h(
      "div",
      { class: "account" },
      h("span", { title: claims.tid }, "Tenant ", h("code", {}, claims.tid.slice(0, 8))),
      h("small", {}, `Until ${moment(claims.exp)}`),
      button("Log out", logOut),
    ),
  );
}

/** @param {string} title @param {HTMLElement[]} content */
function show(title, ...content) {
  for (const open of document.querySelectorAll("dialog")) open.close();
  document.title = `${title} · Tenon`;
  fill(document.body, content);
}

/** @param {unknown} [problem] */
const showLogin = (problem) => show("Log in", loginPage(problem, route));

function pathOfPage() {
  try {
    return location.hash.split("/").slice(1).map(decodeURIComponent);
  } catch {
    return ["unknown"];
  }
}

/**
 * Anyone can send a link to a tenant of their own, and so receive what is then typed here.
 * @param {string} code
 */
function mayReplaceSession(code) {
  if (!loggedIn() || session().claims.exp * 1000 <= Date.now()) return true;
  const [own, offered] = [session().claims.tid, code.split(".")[0].slice(0, 36)];
  return dialog(
    "Replace this log-in?",
    [
      h("p", {}, "This tab is logged in to tenant ", h("code", {}, own), "."),
      offered === own
        ? h("p", {}, "The link is for the same tenant.")
        : h("p", {}, "The link is for another tenant, ", h("code", {}, offered), ". Go on only if that one is yours."),
    ],
    "Use the link",
  );
}

let links = 0;

async function route() {
  if (location.hash.startsWith("#code=")) {
    const code = location.hash.slice("#code=".length);
    history.replaceState(null, "", location.pathname);
    show("Logging in", h("div", { class: "loading", role: "status" }, "Logging in…"));
    const turn = ++links;
    try {
      if (await mayReplaceSession(code)) begin(await redeem(code), true);
    } catch (error) {
      const spent = error instanceof ApiError && error.code === "E_UNAUTHENTICATED";
      return showLogin(spent ? `This link does not work: ${error.message}.` : error);
    }
    if (turn !== links) return; // a later link has taken the page
  }
  if (!loggedIn()) return showLogin();
  const [path, name] = pathOfPage();
  const section = sections.find(([each]) => each === (path || "overview"));
  const content = section?.[2](name) ?? page("No such page", ["Go to the ", link([], "overview"), "."]);
  const focus = () => content.querySelector("h1")?.focus({ preventScroll: true });
  show(
    section?.[1] ?? "No such page",
    button("Skip to content", focus, "skip"),
    sidebar(section?.[0] ?? ""),
    h("main", {}, content),
  );
  document.querySelector("[aria-current]")?.scrollIntoView({ block: "nearest", inline: "center" });
  scrollTo(0, 0);
  focus();
}

addEventListener("hashchange", route);
addEventListener("loggedout", (event) => showLogin(/** @type {CustomEvent} */ (event).detail));
route();
