// A button with data-confirm asks its question before the form is sent.
// With data-detail, it also says what is at stake.
const dialog = document.getElementById("confirm");
let confirmed = null;

function ask(button) {
  const yes = dialog.querySelector("[value=yes]");
  dialog.querySelector("h2").textContent = button.dataset.confirm;
  dialog.querySelector("p").textContent = button.dataset.detail ?? "";
  yes.textContent = button.textContent;
  yes.classList.toggle("danger", button.classList.contains("danger"));
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => {
    // The close of an earlier question is told late, and may come when this one is open already.
    dialog.onclose = () => dialog.open || resolve(dialog.returnValue === "yes");
  });
}

document.addEventListener("submit", async (event) => {
  const { target: form, submitter: button } = event;
  if (!button?.dataset.confirm || button === confirmed) return;
  event.preventDefault();
  if (!(await ask(button))) return;
  // The page may have moved on meanwhile. The answer is to the form that was on the screen.
  if (!form.isConnected) dialog.append(form);
  confirmed = button;
  form.requestSubmit(button);
  confirmed = null;
});
