// The page's places are in the fragment, so that they work below any path, and no name reaches a proxy's log.
import { type Listing, SORT_KEYS } from './columns.js';

export type Place =
  | { view: 'node'; listing: Listing }
  /** The name finds it where the path is missing, or is that of an earlier run. */
  | { view: 'workload'; name: string; id: string }
  | { view: 'agent' };

export function placeAt(fragment: string): Place {
  const query = new URLSearchParams(fragment.replace(/^#/, ''));
  const [name, id, sort] = [query.get('workload') ?? '', query.get('id') ?? '', query.get('sort') ?? ''];
  if (name !== '' || id !== '') return { view: 'workload', name, id };
  if (query.has('agent')) return { view: 'agent' };
  const listing = {
    search: query.get('search') ?? '',
    sort: SORT_KEYS.includes(sort) ? sort : 'status',
    isReversed: query.has('reverse'),
    showsAll: query.has('all'),
  };
  return { view: 'node', listing };
}

function fragment(fields: Record<string, string | boolean>): string {
  const given = Object.entries(fields).filter(([, value]) => value);
  const text = ([key, value]: [string, string | boolean]): string =>
    value === true ? key : String(new URLSearchParams({ [key]: String(value) })).replaceAll('%2F', '/');
  return `#${given.map(text).join('&')}`;
}

export function fragmentOf(place: Place): string {
  if (place.view === 'agent') return '#agent';
  if (place.view === 'workload') return fragment({ workload: place.name, id: place.id });
  const { search, sort, isReversed, showsAll } = place.listing;
  return fragment({ search, sort: sort !== 'status' && sort, reverse: isReversed, all: showsAll });
}

export const addressOf = ({ name, id }: { name: string; id: string }): string =>
  fragmentOf({ view: 'workload', name, id });
