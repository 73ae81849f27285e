// The controls. Each asks the server for an action of its Session, and shows what it is told.
// All text is set as textContent or value, so it stays text.
const viewer = (() => {
  const byId = (id) => document.getElementById(id);
  const named = (name) => [...document.getElementsByName(name)];
  const make = (tag, properties, ...children) => {
    const element = Object.assign(document.createElement(tag), properties);
    element.append(...children);
    return element;
  };
  let channel = null, asked = 0, told = {}, shape = "", typed = null, dragging = false, reloading = false;

  // Bokeh draws images without smoothing, so a long trace would lose samples and alias.
  Object.defineProperty(CanvasRenderingContext2D.prototype, "imageSmoothingEnabled", {
    get: () => true,
    set() { this.imageSmoothingQuality = "medium"; },
  });

  function ask(...words) {
    if (!channel) return;
    document.body.classList.add("busy");
    channel.asked = JSON.stringify([++asked, ...words]);
  }

  // A CMP arrives as several messages. Painting waits for the last, so that it is done only once.
  function holdPainting(hold) {
    for (const view of Bokeh.index.roots.filter((root) => root.schedule_paint)) {
      view.model.setv({ hold_render: hold }, { silent: true, sync: false });
      if (!hold) view.schedule_paint();
    }
  }

  function show(text) {
    const earlier = told;
    told = JSON.parse(text);
    if (told.reload) {
      told.unsaved = false; // The server keeps the edits.
      if (dragging || reloading) return; // A pick in hand would be lost. The server says this again.
      reloading = true;
      return location.reload();
    }
    const settled = told.heard === asked;
    byId("error").textContent = told.error;
    document.body.classList.toggle("unsaved", told.unsaved);
    document.body.classList.toggle("busy", !settled);
    document.body.dataset.answered = told.answered;
    if (told.saved && told.saved.folder !== earlier.saved?.folder) {
      for (const [id, words] of Object.entries(told.saved)) byId(id).textContent = words;
      byId("saved").showModal();
    }
    if (!told.values) return;
    Object.assign(document.body.dataset, {
      view: told.values.view, panel: told.values.panel, source: told.texts.source,
    });
    for (const [id, words] of Object.entries(told.texts)) byId(id).textContent = words;
    for (const [name, on] of Object.entries(told.enabled)) named(name)[0].disabled = !on;
    if (settled) {
      for (const [name, value] of Object.entries(told.values)) named(name).forEach((input) => put(input, value));
      showForm(told.form);
      typed = null;
    }
  }

  function put(input, value) {
    if (input.type === "radio") input.checked = input.value === value;
    else if (input.type === "checkbox") input.checked = value;
    else if (input !== document.activeElement || input === typed) input.value = value;
  }

  // The form is built anew only for other methods, so that it keeps its focus and what is open.
  function showForm(sections) {
    const nameOf = (section, entry) => `${section.step}.${entry.key}`;
    const field = (section) => (entry) => {
      const input = make("input", { name: nameOf(section, entry), autocomplete: "off" });
      input.onchange = () => enter(input, "set", section.step, entry.key);
      return make("label", { title: entry.help }, entry.key, input);
    };
    const titles = sections.map((section) => section.title).join();
    if (titles !== shape) {
      shape = titles;
      byId("form").replaceChildren(...sections.flatMap((section) => {
        const [main, more] = [section.main, section.more].map((entries) => entries.map(field(section)));
        const summary = make("summary", {}, section.step < 0 ? section.title : "more");
        const heading = section.step < 0 ? [] : [make("h3", {}, section.title)];
        return [...heading, ...main, ...(more.length ? [make("details", {}, summary, ...more)] : [])];
      }));
    }
    for (const section of sections) {
      for (const entry of [...section.main, ...section.more]) {
        const [input] = named(nameOf(section, entry)), refused = input === typed && told.error;
        input.placeholder = entry.default;
        input.ariaInvalid = refused ? "true" : null;
        if (!refused) put(input, entry.value);
      }
    }
  }

  function enter(input, ...action) {
    typed = input;
    ask(...action, input.value);
  }

  function connect() {
    byId("previous").onclick = () => ask("step", -1);
    byId("next").onclick = () => ask("step", 1);
    byId("copy").onclick = () => navigator.clipboard.writeText(told.saved.command);
    for (const name of ["undo", "redo", "save"]) named(name)[0].onclick = () => ask(name);
    named("discard")[0].onclick = () => confirm("Discard all edits that are not yet run?") && ask("discard");
    named("drop")[0].onclick = () => ask("drop_correction");
    for (const [name, action] of [["cmp", "go_to"], ["reach", "set_reach"]]) {
      named(name)[0].onchange = ({ target }) => { enter(target, action); target.blur(); };
    }
    named("choose")[0].onchange = ({ target }) => {
      ask("choose", target.value);
      target.value = "";
      target.blur();
    };
    for (const name of ["view", "panel", "semblance", "nmo", "balanced", "gain_db"]) {
      for (const input of named(name)) {
        const value = () => ({ checkbox: input.checked, range: +input.value })[input.type] ?? input.value;
        input.oninput = () => ask("show", name, value());
      }
    }
    // After a click, the keys should go on choosing CMPs, and not work the control again.
    addEventListener("pointerup", ({ target }) => {
      if (!target.closest?.("#form, select, dialog, [inputmode]")) setTimeout(() => document.activeElement.blur());
    });
    for (const kind of ["pointermove", "pointerup", "pointercancel"]) {
      addEventListener(kind, ({ buttons }) => { dragging = buttons > 0; }, true);
    }
    addEventListener("keydown", pressed);
    addEventListener("beforeunload", (event) => {
      if (told.unsaved) event.preventDefault();
    });
  }

  function pressed(event) {
    const { key, shiftKey, target } = event, command = event.ctrlKey || event.metaKey;
    if (command && key === "s") {
      event.preventDefault();
      document.activeElement.blur();
      return ask("save");
    }
    if (event.altKey || target.matches("input, select, summary") || byId("saved").open) return;
    if (key === " " && target.matches("button")) return;
    const along = shiftKey ? "step_function" : "step";
    const keys = command ? { z: [shiftKey ? "redo" : "undo"], Z: ["redo"], y: ["redo"] } : {
      ArrowLeft: [along, -1], ArrowRight: [along, 1], ArrowUp: ["step_line", 1], ArrowDown: ["step_line", -1],
      PageUp: ["step", -10], PageDown: ["step", 10], Delete: ["delete"], Backspace: ["delete"],
      " ": ["flip"],
      1: ["show", "view", "before"], 2: ["show", "view", "after"], 3: ["show", "view", "removed"],
      4: ["show", "view", "all"], n: ["show", "nmo", !told.values?.nmo],
    };
    if (keys[key]) {
      event.preventDefault();
      ask(...keys[key]);
    }
  }

  return {
    start(model) {
      // Bokeh would take a slow start for a long press, and a nudge for a click, and not drag.
      const { UIGestures } = Bokeh.require("core/ui_gestures");
      Object.assign(UIGestures, { press_threshold: 1e6, move_threshold: 2 });
      channel = model;
      channel.properties.told.change.connect(() => show(channel.told));
      channel.properties.drawing.change.connect(() => holdPainting(channel.drawing));
      connect();
      ask("start");
    },
    lost() {
      channel = null;
      holdPainting(false);
      told.unsaved = false;
      document.body.classList.remove("busy");
      byId("error").textContent = "The connection is lost, so changes on this page are no longer kept. "
        + "If the viewer still runs, reload the page. " + (told.kept
          ? `If not, start it again: the edits that reached it are in ${told.kept}.`
          : "It could not write your edits to disk.");
    },
  };
})();
