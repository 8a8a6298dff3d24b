// The viewer's pages, in the order of their tabs. To add one, write pages/NAME.js and name it here.
//
// A page exports:
//   title             the words on its tab
//   view              its element, from `section` in dom.js
//   render(state)     called at least once a second while it is open; see state.js
// and it may export:
//   open(parameters)  called with the query of its address, `#NAME?…`, whenever that changes
//   group()           the one group whose live values it needs, if it does not need them all
//   always(state)     called at least once a second, whichever page is open
//   tab               an element to put beside the words on its tab

const NAMES = [
  "live",
  "overview",
  "trend",
  "batches",
  "alarms",
  "events",
  "jobs",
  "settings",
  "diagnostics",
];

const load = async (name) => [name, await import(`./pages/${name}.js`)];

export const PAGES = new Map(await Promise.all(NAMES.map(load)));
