<map>
  <from>LP</from>
  <to>Simulation</to>
  <numOfVars>7</numOfVars>
  <LPVAR name="x1"> JobA </LPVAR>
  <LPVAR name="x2"> JobB </LPVAR>
  <LPVAR name="x3"> JobC </LPVAR>
  <LPVAR name="x4"> JobD </LPVAR>
  <LPVAR name="x5"> JobE </LPVAR>
  <LPVAR name="x6"> JobF </LPVAR>
  <LPVAR name="x7"> JobG </LPVAR>
</map>
