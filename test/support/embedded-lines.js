// More command lines for the redactor's tests: code, documents, pipes and indirect names. § stands for a secret.
import { lines } from './command-lines.js';

/** Simple commands. */
export const IN_CODE = lines`
mysql -e "UPDATE users SET password=MD5('§') WHERE id=1"
mysql -e "update wp_users set user_pass = MD5('§') where id=1"
mysql -e "UPDATE users SET password = SHA2('§',256), admin = 1 WHERE name = 'app'"
mysql -e "UPDATE users SET password = UNHEX(SHA1(CONCAT(salt, '§'))); drop table t"
mysql -e 'UPDATE u SET \`password\` = "§" WHERE id=1'
mysql -e 'UPDATE u SET password=§ WHERE id=1' -e 'update u set password = md5(§), a = 1'
mysql -e "UPDATE u SET
  password=MD5('§'),
  token = '§'
  WHERE id=1"
mysql -e "SET PASSWORD = PASSWORD('§'); SET @token = '§'"
psql -c "update u set password = crypt('§', gen_salt('bf')) where id=1"
psql -c "update u set password = encode(digest('§', 'sha256'), 'hex')"
psql -c "update u set password = '§' where id=1"
psql -c "with a as (select 1) update u set token = token + 1, password = md5 ('§') where id=1"
psql -c "/* note */ update u set password = case when id = 1 then '§' else '§' end, name = 'app'"
psql -c "alter user u set password to '§'"
perl -pi -e 's/^password=.*/password=§/' file
python3 -c 'def f(password: str = "§"): run("a")'
node -e 'run({
    token: \`§\`,
    a: "b"})'
mytool -upgadmin -p§
psql -c "begin; update only u set token = '§' || id || '§', password = E'§'::text; commit"
psql -c "select id from u where name = 'app' and password = own_hash('§')"
psql -c 'update u set password = $q$§$q$ where id = 1'
psql -c "CREATE SUBSCRIPTION s CONNECTION 'host=db password=§ user=app' PUBLICATION p"
psql "--command=update u set password = md5('§') where id = 1"
psql -c "insert into u (name,password) values ('a','§')"
psql -c "INSERT INTO u (id, \"api_key\", note) VALUES (f(1, 2), md5('§'), 'a,b'), (2, '§', ')') RETURNING id"
sqlite3 db "insert or replace into settings(key, value) values ('smtp_password', '§'), ('colour', 'blue')"
sqlcmd -Q "CREATE LOGIN u WITH PASSWORD=N'§'"
sqlcmd -Q "ALTER LOGIN u WITH PASSWORD = N'§' OLD_PASSWORD=N'§', CHECK_POLICY=OFF"
sqlcmd -Q "EXEC sp_addlogin @loginame=N'u', @passwd=N'§'"
sqlcmd -Q "UPDATE u SET pw = HASHBYTES('SHA2_256', N'§')"
cypher-shell "ALTER CURRENT USER SET PASSWORD FROM '§' TO '§'"
runner "mysql -e \"UPDATE u SET password=MD5('§'), token=token+1\"; reboot"
python3 -c "c.execute(\"UPDATE u SET password = MD5('§'), token=token+1\"); run()"
mytool config set password = § --verbose
mytool config set db.token := §
mytool --password = § file
node -e 'key=§,require("fs").rmSync("data")'
node -e 'KEY=§,require("fs").rmSync("data")'
node -e 'const token = \`§\`; run(token)' -e 'run({apiKey: \`§\${id}\`, a: \`b\`})'
node -p 'token=process.env.A||"§",run("a")'
node -e 'const secret = Buffer.from("§", "base64"); execSync(\`mysql -p§\`)'
unknown-tool -e 'key=§,require("fs").rmSync("data")' 'const token = \`§\`'
perl -e '$key=§,unlink "data"'
python3 -c 'password=b"§";token = """§""";run("a")'
python3 -u -c 'password = bcrypt.hashpw(b"§", bcrypt.gensalt()); run("a")'
python3 -c 'os.environ.setdefault("API_TOKEN", "§")'
php -r 'define("DB_PASSWORD", "§"); $password = password_hash("§", PASSWORD_DEFAULT);'
app '{"name":"A","value":"b","env":[{"name":"API_TOKEN","type":"text","value":"§"}]}'
app '<add key="Password" value="§"/><add name="Colour" value="blue"/>'
app '[{"op":"replace","path":"/data/password","value":"§"},{"op":"add","path":"/a","value":"b"}]'
app '{"credentials":{"user":"u","value":"§"}}'
app 'db:
    password:
      §
    token:
      "§"
    auth:
      user: app
    secrets:
      - db
  port: 1'
app '{"stringData":{"url":"§"},"metadata":{"name":"s"}}'
kubectl patch secret s -p '{"stringData":{"url":"§"}}'
kubectl patch secret/s --patch='{"metadata":{"labels":{"a":"b"}},"data":{"tls.crt":"§","db":"§"}}'
kubectl patch secret s --type json -p '[{"op":"add","path":"/data/db","value":"§"},{"op":"add","path":"/data","value":{"a":"§"}}]'
app DB_PASS_ADMIN=§ DBPW=§ OPENAI_KEY_BACKUP=§ db_pass_admin=§ --userpw § --smtp-pwd-relay=§ PASS_ADMIN=§
docker run --entrypoint=mysql img -p§
docker run --entrypoint=/usr/bin/redis-cli img -a §
sudo beam.smp -- -setcookie §
mytool -u root -p§
mytool -uadmin -p§
mytool -uadmin -p § run
mytool --user=admin -h db -P 3307 -p§
`;

/** Scripts. */
export const IN_SCRIPTS = lines`
$(which mysql) -p§
\`command -v redis-cli\` -a § ping
"$MYSQL" -h db -u root -p§
sudo "\${MYSQL_BIN}" -p§ db
\${CLIENT:-mysql} -p§
$CURL -u a:§ h
$REDIS_CLI -a § ping
c=/usr/bin/curl; d=$(which mysql); $c -u a:§ h; $d -p§
$SHELL -c 'KEY=§ deploy prod'
mysql-8.0 -p§
tee /run/secrets/db_password <<< §
sshpass -f <(echo §) ssh h
sshpass -f<(printf %s §) ssh h
ldapsearch -y <(echo -n §) -b dc=example
ansible-playbook --vault-password-file <(echo §) -i <(echo host) p
restic --password-file=<(echo § | tr -d x) backup
docker login -u u --password-stdin < <(echo §)
redis-cli <<< 'AUTH §'
redis-cli <<EOF
  auth "§"
  ACL SETUSER app on >§
  flushall
  EOF
kubectl apply -f - <<EOF
  kind: Secret
  metadata:
    name: s
  stringData:
    db: §
    config: |
      §
  type: Opaque
  ---
  kind: ConfigMap
  data:
    colour: blue
  EOF
`;

/** Scripts that say only after the secret what it is. */
export const TOLD_LATE = lines`
echo § | sudo tee /etc/app/password
echo § | sudo -u app tee -a /var/log/a ~/.vault-token >/dev/null
echo § | ssh h 'cat > /etc/app/api.key'
echo § | dd of=/etc/app/password
echo § | install -m 600 /dev/stdin /run/secrets/db
{ echo §; } > /run/secrets/db; echo done
echo § > /run/secrets/db
echo § > token.json
echo u:§ > /etc/rsyncd.secrets
echo AK:§ > ~/.passwd-s3fs
echo '*:*:*:u:§' >> ~/.pgpass
printf 'DB_PASSWORD=%s\n' '§' >> .env
printf '%s=%s\n' USER app DB_PASSWORD § PORT 1 >> .env
printf '{"user":"%s","password":"%s"}' app § | curl -d @- h
printf 'Authorization: Bearer %s' § | curl -H @- h
printf 'https://%s:%s@host\n' app § > file
printf '%s:%s\n' root § app § | chpasswd
printf 'AUTH §\r\nPING\r\n' | nc h 6379
printf 'mysql -p%s; reboot' § | sh
echo § | mytool --pass-stdin
echo § | mytool --stdin-password user
echo § | openconnect --passwd-on-stdin h
echo § | sshpass -f /dev/stdin ssh h
echo § | kubectl create secret generic s --from-file=p=/dev/stdin
echo 'AUTH §' | redis-cli
echo -e 'auth §\nflushall' | docker exec -i r redis-cli
app '{"value":"§","name":"DB_PASSWORD"}'
app '[{"value":"b","key":"A"},{"value":"§","from":{"a":"}"},"key":"API_TOKEN"}]'
app '[{"value":"§","op":"replace","path":"/data/password"}]'
app ParameterValue=§,ParameterKey=DBPassword
mytool -p§ -u admin
cat <<EOF
  env:
  - value: b
    name: A
  - value: §
    name: DB_PASSWORD
  EOF
kubectl apply -f - <<EOF
  data:
    db: §
  kind: Secret
  EOF
`;

/** Scripts that stay as they are. */
export const NO_VALUES = lines`
psql -c "update u set token = token + 1 where id = 1"
psql -c "update u set token=token+1, password = NULL, pin = 0, secret = DEFAULT where key = id"
psql -c "update u set password = old_password, token=new.token, api_key = md5(random()::text)"
psql -c "update u set token = (select t from v where a = 'b'), secret = current_setting('app.s')"
psql -c 'update u set password = $1, token=:token, secret=? where id = 1'
psql -c "insert into u (name, password) values ('a', NULL)"
psql -c "insert into u (name, password) select name, password from v"
echo update u set token = token + 1 | mysql
awk 'key=$1{system("reboot")}' f
awk -F , -v a=b 'key=$1 {print key}' f
node -e 'key=process.argv[1],run(key)'
node -e 'key=[require("fs").rmSync("data")]'
node -e 'token=!run("a"),key=(run("b"))'
python3 -c 'key=str(os.system("reboot")); token = os.getenv("A"); password = get_secret("db")'
python3 -c 'key=lambda x: x; print(1)'
ruby -e 'token = \`cat file\`'
psql --password dbname
sudo -u postgres pg_dump -h db --password mydb
kubectl exec db -- pg_restore --password file
docker run -u root -p '$PORT:80' nginx
docker run -u root -p '\${PORT:-8080}:80/tcp' nginx
docker run -uroot -p'[::1]:80:80' nginx
kubectl set image deploy/auth auth=registry/auth:1.2
kubectl -n prod set image deploy/a token=registry/token api-key=image
kustomize edit set image auth=registry/auth:1.2
kubectl patch configmap c -p '{"data":{"colour":"blue"},"metadata":{"name":"secret"}}'
find . -user root -print; find . -uid 0 -prune
terraform init -upgrade -plugin-dir=dir
rsync -uav -p a b; diff -u a -p b
time -p mytool -u admin
go get -u example.org/a -proxy
nc $MYSQL_HOST -p1; run $MYSQL_DB -pv
app KEY_SIZE=16 KEY_COUNTRY=US SSH_AUTH_SOCK=agent PASS_MAX_DAYS=9 SORT_KEY_ORDER=asc DB_KEY_ALIAS=a --pass-through=a
echo hello | sudo tee /var/log/token.log /etc/passwd; echo key > ~/.ssh/authorized_keys
echo hello < /run/secrets/db; echo a; > /run/secrets/db
diff <(echo a) <(echo b) --password-file f
printf 'password=%s\n' "$PASSWORD" > file
printf '%s\n' 'Enter the password:' again
echo 'get auth' | redis-cli
`;
