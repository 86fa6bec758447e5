// Start the page, after asking for the server's key if it has one.

import { getForm, setKey } from "./api.js";
import { byId, clearErrors, showErrors } from "./fields.js";
import { buildSteps } from "./steps.js";

async function start() {
  clearErrors(document);
  try {
    const offer = await getForm();
    byId("unlock").hidden = true;
    byId("steps").hidden = false;
    buildSteps(offer);
    if (byId("key").value) byId("steps").querySelector("input").focus();
  } catch (error) {
    if (error.status !== 401) return showErrors(error, byId("start-error"));
    const asked = !byId("unlock").hidden;
    byId("unlock").hidden = false;
    if (asked) showErrors({ message: "That is not the key." }, byId("key-error"));
    byId("key").focus();
  }
}

byId("unlock").addEventListener("submit", (event) => {
  event.preventDefault();
  setKey(byId("key").value);
  start();
});
start();
