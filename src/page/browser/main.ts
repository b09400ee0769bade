import { fragmentOf, placeAt } from '../model/address.js';
import { NodeModel } from '../model/node.js';
import { AgentView } from './agent-view.js';
import { fill, h, setAttributes, timeOfDay } from './dom.js';
import { NodeView } from './node-view.js';
import { poll } from './poller.js';
import { WorkloadView } from './workload-view.js';

const model = new NodeModel();
const nodeView = new NodeView(model);
let view: NodeView | WorkloadView | AgentView = nodeView;
let tableScroll = 0;

const tabs = { node: h('a', { href: '#' }, 'Workloads'), agent: h('a', { href: '#agent' }, 'Agent') };
const pulse = h('span', { class: 'pulse' }, 'Connecting…');
const alarm = h('p', { class: 'alarm', role: 'alert' });
const main = h('main', { tabindex: '-1', hidden: '' });
document.body.append(h('header', {}, h('b', {}, 'cgwatch'), h('nav', {}, tabs.node, tabs.agent), pulse), alarm, main);

function draw(isRefresh: boolean): void {
  if (!model.snapshot) return;
  main.hidden = false;
  view.draw(isRefresh);
  document.title = [view.title, 'cgwatch', location.host].filter(Boolean).join(' · ');
}

function navigate(): void {
  const [left, place] = [view, placeAt(location.hash)];
  if (left === nodeView) tableScroll = scrollY;
  if (left instanceof WorkloadView) left.close();
  if (place.view === 'node') nodeView.open(place.listing);
  view =
    place.view === 'node' ? nodeView : place.view === 'agent' ? new AgentView(model) : new WorkloadView(model, place);
  setAttributes(tabs.node, {
    href: view === nodeView ? '#' : fragmentOf({ view: 'node', listing: nodeView.listing }),
    'aria-current': place.view === 'node' ? 'page' : undefined,
  });
  setAttributes(tabs.agent, { 'aria-current': place.view === 'agent' ? 'page' : undefined });
  main.replaceChildren(view.element);
  draw(false);
  scrollTo(0, view === nodeView ? tableScroll : 0);
  main.focus({ preventScroll: true });
  if (view !== nodeView || !(left instanceof WorkloadView)) return;
  // Now it has the rows of that place.
  draw(false);
  nodeView.table.focus(left.workload, { preventScroll: true });
}

history.scrollRestoration = 'manual';
addEventListener('hashchange', navigate);
matchMedia('(prefers-color-scheme: dark)').addEventListener('change', () => draw(true));
addEventListener('keydown', (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  if (event.key === 'Escape' && view !== nodeView) tabs.node.click();
  if (event.key !== '/' || view !== nodeView || event.target === nodeView.search) return;
  event.preventDefault();
  nodeView.search.focus();
  nodeView.search.select();
});
navigate();

poll({
  take(snapshot) {
    // The agent has been upgraded, and may tell things differently.
    if (model.snapshot && model.snapshot.page !== snapshot.page) return location.reload();
    model.take(snapshot, Date.now() / 1000);
    document.body.className = 'live';
    fill(pulse, `Live, every ${Math.round(snapshot.intervalMs / 1000)}s`);
    fill(alarm);
    draw(true);
  },
  fail(reason) {
    document.body.className = 'stale';
    fill(pulse, 'Offline');
    fill(alarm, `${reason}. Trying again.${model.snapshot ? ` These figures are from ${timeOfDay(model.time)}.` : ''}`);
  },
});
