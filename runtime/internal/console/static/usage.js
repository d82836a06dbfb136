// What a tenant has used, beside its tree's quotas.
import { h } from "./dom.js";
import { bytes, count, micros } from "./format.js";
import { facts, note } from "./widgets.js";

const quotas = /** @type {const} */ ([
  ["stored_bytes", "Storage", bytes],
  ["plugins", "Plugins", count],
  ["instance_memory", "Instance memory", bytes],
  ["queued_bytes", "Requests in progress", bytes],
  ["descendants", "Descendants", count],
]);

/** @param {any} usage A reply of the usage route. */
export function usageView(usage) {
  const meters = quotas.map(([name, label, format]) => {
    const { used, limit } = usage.tree[name];
    return h(
      "div",
      { class: "quota" },
      h("span", {}, label),
      h("small", {}, used === undefined ? `up to ${format(limit)}` : `${format(used)} of ${format(limit)}`),
      used !== undefined &&
        h("progress", { value: used, max: limit || 1, class: used > 0.9 * limit && "full", "aria-label": label }),
    );
  });
  return [
    ...meters,
    usage.tree.plugins.used === undefined && note("Other tenants of the tree share the quotas whose use is not shown."),
    facts([
      ["Calls in all", count(usage.calls)],
      ["Guest time in all", micros(usage.guest_us)],
      ["Stored", bytes(usage.stored_bytes)],
      ["Rate limit", `${count(usage.rate_limit)} requests a second`],
    ]),
  ];
}
