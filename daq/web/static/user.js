// Who is signed in. This only shapes the page: the service checks every request itself.

import { byId, setText } from "./dom.js";
import { get } from "./service.js";

const ROLES = ["viewer", "operator", "engineer"];

/** `user` and `name` are null with the token, and where nobody has to sign in. */
export const account = { user: null, name: null, role: "operator" };

export const hasRole = (role) => ROLES.indexOf(account.role) >= ROLES.indexOf(role);

/** Another tab may have signed someone else in since the last time. */
export async function refreshAccount() {
  try {
    Object.assign(account, await get("user"));
  } catch {
    return; // the banner says that daq is lost, or that the user is signed out
  }
  const button = byId("sign-out").querySelector("button");
  setText(button, account.user ? `Sign out ${account.user}` : "Sign out");
  button.title = account.user ? `${account.name}, ${account.role}` : "";
}

refreshAccount();
addEventListener("focus", refreshAccount);
