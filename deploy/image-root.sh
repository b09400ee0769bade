#!/usr/bin/env bash
# Usage: image-root.sh FOLDER
# Gathers the image's whole file system: the agent, Node, libbpf, the libraries they link to, and their licences.
set -euo pipefail
root=$1
node=$(readlink -f "$(command -v node)")
libbpf=$(ldconfig -p | awk '$1 == "libbpf.so.1" { print $NF }')

mkdir -p "$root"/{opt,run/cgwatch,usr/local/bin,usr/share/doc}
cp -a /opt/cgwatch "$root/opt/"
find "$root/opt/cgwatch/node_modules" \( -name '*.map' -o -name '*.ts' -o -name '*.cts' \) -type f -delete
rm -r "$root"/opt/cgwatch/node_modules/koffi/{doc,lib,vendor}

cp "$node" "$root/usr/local/bin/node"
# There is no /usr/bin/env in the image.
sed -i '1s|.*|#!/usr/local/bin/node|' "$root/opt/cgwatch/dist/bin/cgwatch.js"
ln -s /opt/cgwatch/dist/bin/cgwatch.js "$root/usr/local/bin/cgwatch"

mapfile -t libraries < <(ldd "$node" "$libbpf" | grep -o '/[^ ]* (' | tr -d ' (' | sort -u)
cp --parents --dereference "$libbpf" "${libraries[@]}" "$root"
for library in "$libbpf" "${libraries[@]}"; do
  package=$(dpkg --search "*/$(basename "$library")" | sed -n '/^diversion/!s/[:,].*//p' | sed -n 1p)
  cp "/usr/share/doc/$package/copyright" "$root/usr/share/doc/$package.copyright"
done
[ ! -e "${node%/bin/node}/LICENSE" ] || cp "${node%/bin/node}/LICENSE" "$root/usr/share/doc/node.copyright"
