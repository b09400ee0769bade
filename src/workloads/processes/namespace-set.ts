import type { Layouts } from '../../kernel/layout.js';
import { NAMESPACE_FIELDS, type NamespaceType } from './host-proc.js';

export interface NamespaceSlot {
  type: NamespaceType;
  /** Its place in struct namespace_set. */
  index: number;
}

/** Sorted by type. */
export function namespaceSlots(layouts: Layouts): NamespaceSlot[] {
  const types = Object.keys(NAMESPACE_FIELDS) as NamespaceType[];
  return types.map((type) => ({ type, index: layouts.constant('namespace_type', `NS_${type.toUpperCase()}`) }));
}
